"""The time of a solve with past expectations, as the number of ages grows."""

from timing import interleaved

import jaxre

if __name__ == "__main__":
    model = jaxre.load("sticky_information")
    solves = {n: lambda n=n: jaxre.solve(model.with_ages(n)) for n in (128, 512, 2048, 8192)}
    times = interleaved(solves, rounds=8)
    for ages, seconds in times.items():
        ratio = seconds / times[128]
        print(f"{ages:5} ages {seconds * 1e3:7.1f} ms, {ratio:5.1f} times for {ages // 128} times")
