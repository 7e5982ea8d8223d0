"""Write doubleml_peer.json: python -m tests.data.doubleml_peer, with DoubleML installed."""

import json
from pathlib import Path

import pandas as pd
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold

if __name__ == "__main__":
    import doubleml

    here, results = Path(__file__).parent, {"version": doubleml.__version__}
    a = pd.read_csv(here / "sim_latent_continuous.csv")
    X = a[["x2"]].to_numpy()
    # The file is one-sided; treating every seventh person gives it always-takers.
    for name, d in (("one_sided", a.d), ("two_sided", a.d | (a.index % 7 == 0))):
        data = doubleml.DoubleMLData.from_arrays(X, a.y.to_numpy(), d.to_numpy(int), a.z.to_numpy())
        subgroups = {"always_takers": name == "two_sided", "never_takers": True}
        learners = LinearRegression(), LogisticRegression(), LogisticRegression()
        model = doubleml.DoubleMLIIVM(data, *learners, subgroups=subgroups)
        model.set_sample_splitting(list(KFold(4).split(X))).fit()
        results[name] = {"effect": model.coef[0], "stderr": model.se[0]}
    (here / "doubleml_peer.json").write_text(json.dumps(results, indent=2) + "\n")
