"""Other segmenters, each as a function from rows (and groups) to each row's change locations."""

import io
import shutil
import subprocess
from importlib.util import find_spec

import numpy as np

# DNAcopy's defaults after its own smoothing. The data comes on standard input, the groups first.
_CBS = """
suppressMessages(library(DNAcopy)); set.seed(1)
x <- as.matrix(read.table(file("stdin"))); n <- nrow(x)
cohort <- CNA(x[, -1], x[, 1], 1:n, sampleid = paste0("s", 2:ncol(x) - 2))
found <- segment(smooth.CNA(cohort), verbose = 0)$output
inner <- found[duplicated(found[c("ID", "chrom")]), ]
cat(paste(sub("s", "", inner$ID), inner$loc.start - 1), sep = "\\n")
"""


def cbs(values, groups=None):
    groups = np.ones(values.shape[1]) if groups is None else groups
    text = io.StringIO()
    np.savetxt(text, np.vstack([groups, values]).T)
    output = subprocess.check_output(
        ["Rscript", "-e", _CBS.strip().replace("\n", "; ")], input=text.getvalue(), text=True
    )
    rows, locations = np.array(output.split(), float).astype(int).reshape(-1, 2).T
    return [locations[rows == row] for row in range(len(values))]


def fast_cpd(values, groups=None):
    import fastcpd

    groups = np.ones(values.shape[1]) if groups is None else groups
    found = []
    for row in values:
        pieces = (np.flatnonzero((groups == group) & ~np.isnan(row)) for group in np.unique(groups))
        cuts = [
            points[np.asarray(fastcpd.segmentation.mean(row[points]).cp_set, int)]
            for points in pieces
            if len(points) > 4
        ]
        found.append(np.concatenate(cuts))
    return found


def _has_cbs():
    check = ["Rscript", "-e", "library(DNAcopy)"]
    return shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode


PEERS = ({"CBS": cbs} if _has_cbs() else {}) | (
    {"fastcpd": fast_cpd} if find_spec("fastcpd") else {}
)
