class Stepper:
    steps: int
