"""Run by pyctcdecode's own Python, with its default settings: ARPA LABELS.json POSTERIORS.npz."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from pyctcdecode import build_ctcdecoder

arpa, labels, posteriors = sys.argv[1:]
decoder = build_ctcdecoder(json.loads(Path(labels).read_text()), arpa)
matrices = dict(np.load(posteriors))
started = time.process_time()
transcripts = {key: decoder.decode(matrix).split() for key, matrix in matrices.items()}
print(json.dumps([time.process_time() - started, transcripts]))
