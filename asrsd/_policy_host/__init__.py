"""Where policies run: finding them, putting questions to them, and checking their answers.

`loader` finds a policy, and `asking` speaks the plugin API to it. Replay calls those in its own
process (`local`). The daemon puts each policy in a `worker` process, which `process` and `supervisor`
control, so that no fault of a plugin can reach the controller.
"""
