echo "$1 $2" >> "$CALLS"
if [ "$(wc -l < "$CALLS")" -eq "${STOP_AT:-0}" ]; then kill -USR1 "$STOP_PID"; fi
awk -v a="$1" -v b="$2" 'BEGIN { printf "margin = %.12f\n", 3 - a - 0.2 * b * b }'
