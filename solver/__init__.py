"""The problem, the methods and the certificate. No I/O and no asyncio."""
