class Stepper:
    steps: int
    rows: int
    bridge_uniforms: int
    inputs: int
    def factors(self, conditional: bool) -> tuple[int, int, int]: ...
