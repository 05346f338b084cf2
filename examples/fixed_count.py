"""The paper's detector, made to find too many changes: naive against selective p-values."""

import xcpsi

cohort = xcpsi.simulate(n_patients=12, n_probes=150, n_chromosomes=3, n_changepoints=1, seed=1)

# With a window the number of changes can be fixed. Two force a false one beside each true one.
result = cohort["signal"].cpsi.infer("probe", by="chromosome", window=15, n_changepoints=2)

rows = result.cpsi.table()
kinds = [
    "true" if cohort["shift"].sel(patient=patient)[location - 3 : location + 4].any() else "false"
    for patient, location in zip(rows["patient"], rows["location"], strict=True)
]
print("With one change too many on each chromosome, significant at 5%:")
for kind, pairs in rows.assign(kind=kinds).groupby("kind"):
    naive, selective = (pairs[["p_naive", "p_value"]] < 0.05).sum()
    print(f"  of {len(pairs)} {kind} pairs, {naive} by the naive test and {selective} by xcpsi")
