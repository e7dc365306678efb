"""Place processes on machines by processor and memory, and see what a newcomer changes."""

from ppmstream import Problem, Reoptimizer

machines = {"small": (4, 16), "large": (16, 32), "roomy": (8, 128)}  # processors, and GB
price = {"small": 1.0, "large": 1.4, "roomy": 2.5}  # of a processor for an hour
processes = {"web": (2, 4), "api": (2, 6), "build": (8, 12), "search": (4, 20), "cache": (1, 24)}

problem = Problem.from_matrix(
    {machine: dict.fromkeys(processes, price[machine]) for machine in machines},
    capacity={name: processors for name, (processors, _) in machines.items()},
    demand={name: processors for name, (processors, _) in processes.items()},
    resources={"memory": {name: memory for name, (_, memory) in machines.items()}},
    use={"memory": {name: memory for name, (_, memory) in processes.items()}},
)
optimizer = Reoptimizer(problem, single_source=True, switching_cost=0.5)
allocation = optimizer.solve()
for name in processes:
    print(name, "runs on", *allocation.assignment(name))
print(allocation.explain("cache"))

optimizer.update(
    add_connections={"report": 2},
    cost={machine: {"report": price[machine]} for machine in machines},
    use={"memory": {"report": 60}},
)
allocation = optimizer.solve()
print("changes:", allocation.changes())
print("memory:", dict(zip(machines, allocation.resource_load["memory"].tolist(), strict=True)))
