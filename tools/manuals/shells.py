"""Completion scripts. None runs dsarc, so they answer at once."""

import re
from shlex import quote

from tools.manuals.commands import NOTICE, Argument, Command

_BASH = r"""# @NOTICE@

_dsarc_offer() {
    local offer
    while IFS= read -r offer; do COMPREPLY+=("$offer"); done < <(compgen "$@" -- "$word")
}

_dsarc() {
    local word=${COMP_WORDS[COMP_CWORD]} before=${COMP_WORDS[COMP_CWORD - 1]} flags=
    COMPREPLY=()
    compopt +o default +o dirnames 2>/dev/null
    if [[ $word == = ]]; then # bash cuts --flag=value into three words
        word=
    elif [[ $before == = ]]; then
        before=${COMP_WORDS[COMP_CWORD - 2]}
    fi
    if ((COMP_CWORD == 1)); then
        if [[ $word == -* ]]; then
            _dsarc_offer -W @FLAGS@
        else
            _dsarc_offer -W @NAMES@
        fi
        return
    fi
    case "${COMP_WORDS[1]} $before" in
@VALUES@
    esac
    case ${COMP_WORDS[1]} in
@COMMANDS@
    esac
    if [[ $word == -* ]]; then
        _dsarc_offer -W "$flags"
    else
        compopt -o default 2>/dev/null
    fi
}

complete -F _dsarc dsarc
"""

_ZSH = """#compdef dsarc
# @NOTICE@

local curcontext=$curcontext state state_descr line
local -A opt_args
local -a commands=(
@NAMES@
)

_arguments -C @FLAGS@ \\
    '1:command:->command' '*::argument:->argument' && return

if [[ $state == command ]]; then
    _describe command commands
    return
fi
case $words[1] in
@COMMANDS@
esac
"""


def bash(program: Command, commands: list[Command]) -> str:
    values = []
    for command in commands:
        for option in (option for option in command.options if option.value):
            places = " | ".join(quote(f"{command.name} {flag}") for flag in option.flags)
            values.append(f"        {places}) {_bash_offer(option)}return ;;")
    return _filled(
        _BASH,
        FLAGS=[quote(" ".join(program.flags))],
        NAMES=[quote(" ".join(command.name for command in commands))],
        VALUES=values,
        COMMANDS=[f"        {c.name}) flags={quote(' '.join(c.flags))} ;;" for c in commands],
    )


def zsh(program: Command, commands: list[Command]) -> str:
    cases = []
    for command in commands:
        specs = [*_zsh_options(command), *map(_zsh_operand, command.operands)]
        cases.append(
            " \\\n        ".join([f"    {command.name}) _arguments -s -S", *specs]) + " ;;"
        )
    return _filled(
        _ZSH,
        FLAGS=[" \\\n    ".join(_zsh_options(program))],
        NAMES=["    " + quote(f"{command.name}:{command.summary}") for command in commands],
        COMMANDS=cases,
    )


def fish(program: Command, commands: list[Command]) -> str:
    lines = [f"# {NOTICE}", "", "function __dsarc_is", "    set -l words (commandline -opc)"]
    lines += ['    test "$words[2]" = "$argv[1]"', "end", ""]
    first = "complete -c dsarc -n __dsarc_is"
    lines += [f"{first} {_fish_option(option)}" for option in program.options]
    lines += [f"{first} -f -a {c.name} -d {quote(c.summary)}" for c in commands]
    for command in commands:
        start = f"complete -c dsarc -n '__dsarc_is {command.name}'"
        lines += ["", *(f"{start} {_fish_option(option)}" for option in command.options)]
    return "\n".join([*lines, ""])


def _filled(template: str, **lines: list[str]) -> str:
    lines["NOTICE"] = [NOTICE]
    return re.sub(r"@([A-Z]+)@", lambda name: "\n".join(lines[name[1]]), template)


def _bash_offer(option: Argument) -> str:
    """Bash itself completes paths, so that it quotes them."""
    if option.choices:
        return f"_dsarc_offer -W {quote(' '.join(option.choices))}; "
    way = "default" if option.takes_files else "dirnames" if option.takes_folders else ""
    return way and f"compopt -o {way} 2>/dev/null; "


def _zsh_options(command: Command) -> list[str]:
    specs = []
    for option in command.options:
        start = "*" if option.repeats else f"({' '.join(option.flags)})"
        meaning = re.sub(r"[][\\]", r"\\\g<0>", option.help)
        for flag in option.flags:
            joined = option.value and ("=" if flag.startswith("--") else "+")
            specs.append(quote(f"{start}{flag}{joined}[{meaning}]{_zsh_value(option)}"))
    return specs


def _zsh_operand(operand: Argument) -> str:
    return quote("*" * operand.repeats + _zsh_value(operand))


def _zsh_value(argument: Argument) -> str:
    offer = "_files" if argument.takes_files else "_files -/" if argument.takes_folders else " "
    offer = f"({' '.join(argument.choices)})" if argument.choices else offer
    return argument.value and f":{argument.value}:{offer}"


def _fish_option(option: Argument) -> str:
    words = [f"-l {flag[2:]}" if flag[1] == "-" else f"-s {flag[1]}" for flag in option.flags]
    if option.choices:
        words.append(f"-x -a {quote(' '.join(option.choices))}")
    elif option.takes_folders:
        words.append("-x -a '(__fish_complete_directories)'")
    elif option.value:
        words.append("-r -F" if option.takes_files else "-x")
    return " ".join([*words, "-d", quote(option.help)])
