"""One gradient of the latent form, against inverting inc_beta once per interval.

Stan 2.27 has no inv_inc_beta, so this needs a current CmdStan. The two programs differ in one
statement. Run `python -m benchmarks.latent_gradient` on a quiet machine.
"""

import re
import time

import numpy as np

from tests.support import latent_point, simulated_study
from vestan.engines.stan import sources
from vestan.engines.stan.compiling import compile_program
from vestan.engines.stan.data import latent_data
from vestan.engines.stan.program import Program, workspace
from vestan.engines.stan.toolchain import find_cmdstan
from vestan.progress import Progress

TABLES = re.compile(r"logit_share = from_scores\(1,[^;]*;")
# Inverting from the nearer tail keeps a share near 1 from rounding to 1.
PER_INTERVAL = """for (t in 1:n_intervals) {
  logit_share[t] = score[t] < 0
      ? logit(inv_inc_beta(alpha[1], beta[1], Phi(score[t])))
      : -logit(inv_inc_beta(beta[1], alpha[1], Phi(-score[t])));
}"""


def main() -> None:
    cmdstan = find_cmdstan(Progress())
    ours = sources.flatten(sources.program_file("vax004"), cpp=True)
    programs = {"Quantile tables": ours, "`inv_inc_beta`": TABLES.sub(PER_INTERVAL, ours)}
    builds = [compile_program(text, "latent", cmdstan, Progress()) for text in programs.values()]
    study, point = simulated_study("vax004", 5403)
    free = latent_point(study, point, np.random.default_rng(1))
    print(f"Simulated VAX004, {len(study.days):,} intervals, CmdStan {cmdstan.version}\n")
    print("| Shares from | ms per gradient | Log density |\n|---|---|---|")
    medians = []
    for name, build in zip(programs, builds, strict=True):
        with workspace() as folder, Program(build, latent_data(study), folder).evaluator() as stan:
            seconds = []
            for _ in range(9):
                started = time.perf_counter()
                density, _ = stan.gradient(free)
                seconds.append(time.perf_counter() - started)
        medians.append(np.median(seconds))
        print(f"| {name} | {1000 * medians[-1]:,.0f} | {density:,.2f} |")
    print(f"\nThe tables are {medians[1] / medians[0]:.0f} times cheaper.")


if __name__ == "__main__":
    main()
