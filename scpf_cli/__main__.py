import sys

from scpf_cli.main import main

sys.exit(main())
