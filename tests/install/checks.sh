# shellcheck shell=bash
# What the installation tests share.
set -Eeuo pipefail
trap 'echo "${BASH_SOURCE[0]}:$LINENO: failed: $BASH_COMMAND" >&2' ERR

# prints TEXT COMMAND...: the command must succeed, and print the text.
prints() {
    local text="$1" printed
    shift
    if ! printed="$("$@" 2>&1)" || [[ "$printed" != *"$text"* ]]; then
        printf '%s\nshould succeed and print "%s", but printed:\n%s\n' "$*" "$text" "$printed" >&2
        exit 1
    fi
}

# Repeats a command until it succeeds, for up to two minutes.
eventually() {
    for _ in $(seq 240); do
        "$@" >/dev/null 2>&1 && return
        sleep 0.5
    done
    "$@" >&2
}

# use_as_new_user PREFIX: runs the script `use` as an ordinary user who has just logged in.
use_as_new_user() {
    useradd --create-home newcomer
    install -d /tmp/tests
    install checks.sh use /tmp/tests
    runuser --user newcomer -- env --chdir /home/newcomer /tmp/tests/use "$1"
}

# Runs a line of the installed unit, such as ExecStart, with the unit's user and capabilities.
# This replaces the calling shell, so that a background job's $! is the server.
exec_unit_line() {
    local unit command capabilities
    unit="$(systemd-analyze cat-config systemd/system/auditty.service)"
    read -ra command <<<"$(sed -n "s/^$1=-\?//p" <<<"$unit")"
    capabilities="$(sed -n 's/^AmbientCapabilities=CAP_/+/p' <<<"$unit")"
    umask "$(sed -n 's/^UMask=//p' <<<"$unit")"
    exec env --chdir / setpriv --reuid auditty --regid auditty --init-groups --reset-env --no-new-privs \
        --inh-caps "${capabilities,,}" --ambient-caps "${capabilities,,}" "${command[@]}"
}

through_server() {
    auditty --server unix:/run/auditty/socket "$@"
}

server_has() {
    [[ "$(through_server search --json)" == *"$1"* ]]
}

start_service() {
    install -d -o auditty -g auditty /run/auditty
    exec_unit_line ExecStart &
    service_pid=$!
    eventually through_server stats
}

stop_service() {
    kill "$service_pid"
    wait "$service_pid"
    prints Stopped. exec_unit_line ExecStopPost
}

# Starts the service on the private PostgreSQL, and logs through its socket and syslog's port.
try_service() {
    systemd-analyze verify --recursive-errors=no auditty.service
    echo 'syslog = ["tcp://127.0.0.1:514"]' >>/etc/auditty/server.toml
    start_service
    eventually logger --server 127.0.0.1 --port 514 --tcp 'sent by syslog'
    eventually server_has 'sent by syslog'
    runuser --user newcomer -- auditty --server unix:/run/auditty/socket log deploy.start >/dev/null
    through_server checkpoint >/dev/null
    prints newcomer runuser --user auditty -- auditty --config /etc/auditty/server.toml search action:deploy.start
    stop_service
}
