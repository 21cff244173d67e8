"""Makes the man page and the shells' completions in `share/` from the command line's parser."""

from pathlib import Path

from tools.manuals import man, shells
from tools.manuals.commands import read_commands

SHARE = Path(__file__).parents[2] / "share"


def generated() -> dict[Path, str]:
    program, commands = read_commands()
    return {
        SHARE / "man/man1/dsarc.1": man.page(program, commands),
        SHARE / "bash-completion/completions/dsarc": shells.bash(program, commands),
        SHARE / "zsh/site-functions/_dsarc": shells.zsh(program, commands),
        SHARE / "fish/vendor_completions.d/dsarc.fish": shells.fish(program, commands),
    }
