"""This package runs `evaluate`, which tests a plan out of sample: on outcomes that it was not solved for."""

from hedgespec.studies.evaluation.evaluating import Evaluation, evaluate

__all__ = ["Evaluation", "evaluate"]
