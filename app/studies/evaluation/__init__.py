"""`evaluate`: try a plan on outcomes that it has not seen."""

from hedgespec.studies.evaluation.evaluating import Evaluation, evaluate

__all__ = ["Evaluation", "evaluate"]
