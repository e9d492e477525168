"""Run by pyctcdecode's own Python, with its defaults: ARPA POSTERIORS.npz < JOB.json."""

import json
import sys

import numpy as np
from pyctcdecode import build_ctcdecoder

arpa, posteriors = sys.argv[1:]
job = json.load(sys.stdin)
decoder = build_ctcdecoder(job["labels"], arpa)
transcripts = {
    key: decoder.decode(matrix, hotwords=job["hotwords"]).split()
    for key, matrix in np.load(posteriors).items()
}
print(json.dumps(transcripts))
