"""`evaluate`: try a plan on outcomes that it has not seen."""

from hedgespec.studies.evaluation.evaluating import evaluate
from hedgespec.studies.evaluation.summary import Evaluation

__all__ = ["Evaluation", "evaluate"]
