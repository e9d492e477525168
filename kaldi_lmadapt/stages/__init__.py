"""The logic of the Kaldi stages in recipes/, which themselves only parse options and run jobs.

A script calls `step module.function`. That function gets the script's variables as a `Stage`, and
what it assigns becomes a variable of the script and of its later steps.
"""
