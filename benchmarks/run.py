"""Print the simulator's speed beside that of its peers, in interleaved rounds."""

from statistics import median

from peers import ecell4, limit_rdme, product, rebop

ROUNDS = 3
WORKLOADS = {  # size, coupling, density, time
    "W1, L = 64": ((64, 0.05, 10, 30), (ecell4, limit_rdme)),
    "W1, L = 256": ((256, 0.05, 10, 2), (ecell4, limit_rdme)),
    "W2": ((64, 0.5, 1, 200), (ecell4, limit_rdme)),
    "W3": ((32, 0.005, 100, 12), (ecell4, limit_rdme)),
    "W4": ((1, 5e-6, 100_000, 50), (rebop,)),
}


def main() -> None:
    for name, (workload, peers) in WORKLOADS.items():
        speeds = {simulator: [] for simulator in (product, *peers)}
        for _ in range(ROUNDS):
            for simulator in list(speeds):
                try:
                    speeds[simulator].append(simulator(*workload))
                except (ImportError, FileNotFoundError) as reason:
                    if simulator is product:
                        raise
                    print(f"skipped {simulator.__name__}: {reason}")
                    del speeds[simulator]
        ours = median(speeds.pop(product))
        ratios = (f"{ours / median(v):.3g}× {peer.__name__}" for peer, v in speeds.items())
        print(f"{name}: {ours / 1e6:.1f} million events/s", *ratios, sep=", ", flush=True)


if __name__ == "__main__":
    main()
