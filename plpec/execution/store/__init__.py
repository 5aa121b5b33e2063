"""The run folder.

A job that was split to fit a time limit has files that begin `ofN-`. Times are in UTC and ISO 8601.
These keys are optional. Under `setup` in run.json:

- `qubit names`: pairs of qubit number and device name.
- `learner`: the layers in learning order, and whether earlier calls' data are used.
- `monitor`, `smooths`: whether the call is monitored, and draws from smoothed rates.
- `scales`: for an estimator, the shots that each kind of circuit needed over those expected.
- `refining`: the finer precision that an unfinished call was buying.
- `digest`: present if the call belongs to an estimator.
- `seconds`, in `end`: the finished call's device time.

In job-N.json and bits-N.json:

- `overran`: the seconds after which an attempt hit a time limit.
- `done`: whether its bits were stored, so that it is never resubmitted.
- `pending`: the `id`, `forecast` and `limit` of each attempt whose bill is not final.
- `sent`: when the latest attempt was sent.
- `times`: `sent` and `received` by this computer's clock, `started` and `finished` by the
  service's.

A version 2 folder has no twins, and no learning within a main round. In a version 1 folder,
bits-N.json also holds the batches, and their purpose is not recorded.
"""
