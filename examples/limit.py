"""How much sooner does a cost filter reach the limit problem's optimum?"""

from ppmstream import Noise, convergence_experiment

if __name__ == "__main__":  # the runs happen in child processes
    results = convergence_experiment(
        sizes=[(5, 200)],
        noises=[Noise("power", rate=0.5), Noise("constant", sigma=0.3)],
        filters=[None, "inverse-variance"],
        steps=100,
        seeds=4,
    )
    print(results)
    results.save("results")
