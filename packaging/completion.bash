# Completion for flakerec. The commands and options come from its own --help.
# shellcheck shell=bash

_flakerec() {
  local word=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]} choices=""
  if [[ $word == -* ]]; then
    choices=$("$1" "${COMP_WORDS[@]:1:COMP_CWORD > 1}" --help 2>/dev/null |
      sed -nE 's/^  (-[a-z], ?)?(--[a-z-]+).*/\2/p')
  elif ((COMP_CWORD == 1)); then
    choices=$("$1" --help 2>/dev/null | sed -nE 's/^  ([a-z]+)  .*/\1/p')
  elif [[ $previous == --keep ]]; then
    choices="failures always"
  elif [[ $previous == --clock ]]; then
    choices="state branches"
  fi
  mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}

complete -o default -o bashdefault -F _flakerec flakerec
