"""The protocol's seeds. They lie far from the small numbers that people pick, so nobody trains on them by accident."""

TEST_SEEDS = range(1_000_000, 1_000_050)
VALIDATION_SEEDS = range(2_000_000, 2_000_064)
SELECTION_SEEDS = range(2_000_000, 2_000_256)  # for choosing between trained policies: enough to see rare violations
TUNING_SEEDS = range(3_000_000, 3_010_000)  # for fitting surrogates and exported protocols
FURTHER_SEEDS = range(4_000_000, 4_002_000)  # for a closer score than the test seeds give; nothing is chosen on them
AUDIT_SEEDS = range(5_000_000, 9_000_000)  # fresh episodes, on which an audit counts violations
SEARCH_SEEDS, STRESS_SEEDS = range(9_000_000, 9_500_000), range(9_500_000, 9_600_000)  # for its other two parts
MAX_TRAINING_SEED = 2**32 - 1


def first_training_episode(training_seed: int) -> int:
    """The seed of the first sub-environment in a training run."""
    return 10_000_000 + 100_000 * training_seed
