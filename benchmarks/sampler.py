"""Effective samples a second, beside NumPyro's defaults on the same density: python benchmarks/sampler.py [STOCK]

Both start at the penalized fit and draw 4 chains of 1,000 on all cores, with warm-up and compiling counted.
"""

import os
import sys
import time

os.environ["YEARCLASS_CACHE"] = "off"

import jax  # noqa: E402
import numpy as np  # noqa: E402
import numpyro  # noqa: E402
from numpyro.infer import MCMC, NUTS, init_to_value  # noqa: E402

import assess  # noqa: E402
from assess.inference.mcmc.chain_checks import mixing  # noqa: E402
from assess.inference.mcmc.chains import TARGET_ACCEPTANCE  # noqa: E402
from assess.inference.mcmc.nuts import Sampler  # noqa: E402
from assess.inference.mcmc.unconstrained import log_posterior  # noqa: E402


def main() -> None:
    jax.config.update("jax_num_cpu_devices", 4)
    fit = assess.fit(sys.argv[1] if len(sys.argv) > 1 else "cisco")
    model, x = fit.model, fit.dataset["x"].values
    declared = model.parts.declared

    def density() -> None:
        point = numpyro.sample("x", numpyro.distributions.Uniform(declared.lower, declared.upper).to_event(1))
        numpyro.factor("posterior", log_posterior(model.parts, point))

    def defaults() -> np.ndarray:
        inside = np.clip(x, declared.lower + 0.01 * declared.unit, declared.upper - 0.01 * declared.unit)
        kernel = NUTS(density, init_strategy=init_to_value(values={"x": inside}))
        mcmc = MCMC(kernel, num_warmup=1000, num_samples=1000, num_chains=4, progress_bar=False)
        mcmc.run(jax.random.key(0))
        return np.asarray(mcmc.get_samples(group_by_chain=True)["x"])

    def ours() -> np.ndarray:
        return Sampler(model.parts, x, 4, 0, TARGET_ACCEPTANCE, lambda _: None).draw(20).x

    rates = []
    for name, run in {"yearclass": ours, "NumPyro's defaults": defaults}.items():
        started = time.perf_counter()
        draws = run()
        seconds, least = time.perf_counter() - started, mixing(draws).ess_bulk.min()
        rates.append(least / seconds)
        print(f"{name}: least bulk ESS {least:.0f} in {seconds:.0f} s, or {rates[-1]:.1f} a second", flush=True)
    print(f"ratio {rates[0] / rates[1]:.1f}")


if __name__ == "__main__":
    main()
