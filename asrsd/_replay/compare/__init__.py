"""A study: one log, replayed under several policies, designs and amounts of business.

`study` plans the runs, `running` gets them done, and `recorder` measures each. `summary`, `headroom` and
`holdout` work out what they show, `findings` and `advice` put that in words, and `report` on a page.
"""
