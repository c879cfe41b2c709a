"""Write the simulated files that reference.R reads. Run from the repository's root.

The cohort is stored, because NumPy does not promise the same random stream for ever.
"""

import numpy as np

import relsurv as rs

data = rs.datasets.simulate_mdr_tb(seed=1)
rng = np.random.default_rng(1)
day = data["diagnosed"].dt
data["year"] = (day.year + (day.dayofyear - 1) / (365 + day.is_leap_year)).round(6)
# Entry on whole days, so that some patients enter on the day of another's death.
data["entry_days"] = (rng.integers(0, data["days"]) * (rng.random(len(data)) < 0.4)).astype(int)
data["centre"] = rng.integers(1, 26, len(data))
data.to_csv(
    "tests/r/simulated_cohort.csv.gz", index=False, compression={"method": "gzip", "mtime": 0}
)
rs.datasets.simulated_life_table().to_frame().to_csv("build/simulated_life_table.csv", index=False)
