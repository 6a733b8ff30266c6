"""Studies of a model."""


def __getattr__(name: str) -> object:
    if name == "evaluate":  # imported only now, since every worker and every other study runs this file
        from hedgespec.studies.evaluation import evaluate

        return evaluate
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
