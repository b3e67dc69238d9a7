"""The error for a product and a model that have no formula."""


class NoFormulaError(ValueError):
    def __init__(self, reason: str) -> None:
        super().__init__(f"there is no formula {reason}: use mcpy.price")
