"""All 60 combinations of `northern-cod` on the real tables: python benchmarks/northern_cod.py [REPLICATES]"""

import sys
import tempfile
import time

from common import SHARED

import assess
import mse


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        study = assess.copy_example("northern-cod", folder)
        study.write_text(
            study.read_text().replace('folder = "."', f'folder = "{(SHARED / "northern_cod").as_posix()}"')
        )
        started = time.perf_counter()
        results = mse.run(study, replicates=int(sys.argv[1]) if len(sys.argv) > 1 else 100)
    summary = results.summary
    print(
        f"{time.perf_counter() - started:.0f} s; "
        f"{summary['failed_assessments']} of {summary['assessments']} refits failed"
    )
    metrics = results.dataset["metrics"].sel(unit="all")
    for name in ("risk", "critical_2024"):
        table = metrics.sel(metric=name).mean("replicate").to_pandas()
        print(name, table.round(2).to_string(), sep="\n")
        print(
            f"mean range over scenarios {(table.max() - table.min()).mean():.2f}, "
            f"over procedures {(table.max(axis=1) - table.min(axis=1)).mean():.2f}"
        )
    print(
        metrics.sel(metric=["yield", "aav", "biomass_error", "biomass_abs_error"])
        .median(["scenario", "replicate"])
        .to_pandas()
        .round(2)
    )


if __name__ == "__main__":
    main()
