"""The one way in which a formula may fail."""


class NoFormulaError(ValueError):
    def __init__(self, reason: str) -> None:
        super().__init__(f"there is no formula {reason}: use mcpy.price")
