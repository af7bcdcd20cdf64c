"""The migration from format 2, in which a segment kept the state of a gradient search."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesid_ros.estimation.state.document import Part


def migrate(node: Any) -> Any:
    """The document of format 3."""
    if not isinstance(node, Part):
        return node
    fields = {name: migrate(item) for name, item in node.fields.items()}
    if node.kind in ("segment", "refit"):
        search = fields["search"].fields
        free = {name: np.append(search[name], 0.0) for name in ("anchor", "stiffness")}  # in σ²
        fields |= {"theta": search["theta"], "hyperprior": Part("hyperprior", free)}
    elif node.kind == "predictor_learner":
        # It kept a sum of all rows. Unless a change was suspected, the tracker has those too;
        # else the few since that suspicion count twice, until it is settled.
        share, pooled = float(fields["steady"] is not None), fields["pooled"].fields
        sums = {name: share * pooled[name] for name in ("gram", "squared_weight")}
        fields["earlier"] = Part("statistics", pooled | sums)
    if node.kind == "predictor_learner" and fields["tracker"].kind == "adaptive_tracker":
        # Its random walks had no part in the estimate, and it has none now.
        tracker = fields["tracker"].fields
        tracker["drift"] = Part("model_bank", {})
        tracker["bands"].fields["excess"], tracker["banded_drift"] = None, 0.0
        tracker["model"] = tracker["segment"].fields["belief"].fields["mean"]
    return Part(node.kind, fields)
