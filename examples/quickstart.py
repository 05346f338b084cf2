"""Find and test the changes in a simulated cohort, and compare them with the truth."""

import xcpsi

cohort = xcpsi.simulate(n_patients=12, n_probes=150, n_chromosomes=3, n_changepoints=1, seed=1)
signal = cohort["signal"]

# Asking for two changes on each chromosome forces a false one beside each true one.
result = signal.cpsi.infer("probe", window=15, by="chromosome", n_changepoints=2)

rows = result.cpsi.table()
rows["true shift"] = [
    float(cohort["shift"].sel(patient=patient)[location - 3 : location + 4].sum())
    for patient, location in zip(rows["patient"], rows["location"], strict=True)
]
columns = ["chromosome", "position", "patient", "true shift", "effect", "p_naive", "p_value"]
print(rows[columns].to_string(index=False, float_format="{:.2g}".format))

print("\nSignificant at 5%:")
for name, pairs in rows.groupby(rows["true shift"].ne(0).map({True: "true", False: "false"})):
    naive, selective = (pairs[["p_naive", "p_value"]] < 0.05).sum()
    print(f"  of {len(pairs)} {name} pairs, {naive} by the naive test and {selective} by xcpsi")
