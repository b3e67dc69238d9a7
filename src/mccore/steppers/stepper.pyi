class Stepper:
    steps: int
    rows: int
    def factors(self, conditional: bool) -> tuple[int, int, int]: ...
