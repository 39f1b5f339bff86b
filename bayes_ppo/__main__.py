"""``python -m bayes_ppo`` is the ``bayes-ppo`` command."""

from bayes_ppo.cli import main

raise SystemExit(main())
