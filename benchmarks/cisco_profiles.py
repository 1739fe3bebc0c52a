"""The profiles and the fixed-M comparison of Fisch et al. (2019): python benchmarks/cisco_profiles.py

The data are the simulated examples, so only the paper's directions can be checked.
"""

import assess

M, PRIOR_M = "biology.natural_mortality", [[0.256], [0.283]]
QUICK = {"jitter": 0, "hindcast": 0, "self_test": 0, "leave_out": False}
PROFILES = {"acoustic.catchability": (0.25, 1.5, 6), M: (0.16, 0.56, 5)}

if __name__ == "__main__":
    fits = {
        "by age": assess.fit("cisco"),
        "by age, M fixed": assess.fit("cisco", changes={M: PRIOR_M}),
        "by size": assess.fit("cisco-size"),
    }
    for name, fit in fits.items():
        found = assess.diagnose(fit, profile=[] if "fixed" in name else PROFILES, **QUICK)
        last, s = fit.timeseries.iloc[-1], found.summary
        print(
            f"{name}: last SSB {last['ssb']:,.0f}, CV {last['ssb_se'] / last['ssb']:.2f}; "
            f"rho {s['mohn_rho']['ssb']:.2f}, precision {s['precision_indicator']['ssb']:.2f}"
        )
        if "profile" in found.tables:
            print(found.tables["profile"].query("component == 'total'").round(3).to_string(index=False), flush=True)
    for m in (0.16, 0.26, 0.36, 0.46):
        data = assess.fit("cisco-size", changes={M: m}).dataset
        curve = data["selectivity"].sel(gear="fishery", size=[300, 410])[-1, 0].values
        print(f"by size, M = {m}: the fishery's selectivity at 410 mm is {curve[1] / curve[0]:.1f} times that at 300")
