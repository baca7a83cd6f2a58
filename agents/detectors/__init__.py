"""Detectors. Each turns an agent's samples into a statistic that is large under attack."""

from typing import Any

from .baselines import Chi2, Cusum, Mewma
from .innovation import Innovation
from .wishart import Wishart

DETECTORS: dict[str, Any] = {"wishart": Wishart, "innovation": Innovation, "chi2": Chi2, "cusum": Cusum, "mewma": Mewma}
