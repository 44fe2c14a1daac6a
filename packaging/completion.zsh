#compdef flakerec
# The commands and options come from flakerec's own --help.

if [[ $PREFIX == -* ]]; then
  compadd -- $(${words:0:$((CURRENT > 2 ? 2 : 1))} --help 2>/dev/null |
    sed -nE 's/^  (-[a-z], ?)?(--[a-z-]+).*/\2/p')
elif ((CURRENT == 2)); then
  compadd -- $($words[1] --help 2>/dev/null | sed -nE 's/^  ([a-z]+)  .*/\1/p')
elif [[ $words[CURRENT-1] == --keep ]]; then
  compadd failures always
elif [[ $words[CURRENT-1] == --clock ]]; then
  compadd state branches
else
  _files
fi
