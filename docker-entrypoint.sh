# Prepares /tmp, the one place where a container can write, and becomes `apnc`.
set -e
trap 'exit 143' TERM # process 1 ignores a signal that has no handler

# A container that starts as root, and gives that up for RUN_AS, prepares as that user.
as_user=
if [ "$(id -u)" = 0 ] && [ -n "$RUN_AS" ]; then
    as_user="setpriv --reuid=${RUN_AS%:*} --regid=${RUN_AS#*:} --clear-groups"
fi

# Numba reads a cache only where it can also write, as it must for a CPU unlike the builder's.
$as_user cp -R /opt/kernels /tmp
$as_user chmod -R a+w /tmp/kernels

# With a volume at /keys, the first container to start makes keys. Only their owner can read them,
# so each user has a set.
if grep -q ' /keys ' /proc/mounts; then
    keys=/keys/$($as_user id -u)
    $as_user test -f "$keys/client.key" || $as_user apnc keys "$keys" > /dev/null
    $as_user ln -sfn "$keys" /tmp/keys
fi

# Compose mounts /dev/null at /secret unless SECRET names a file. The copy is for a node that
# starts as root, which has no capability to read another user's file.
if [ -f /secret ]; then
    $as_user install -m 444 /secret /tmp/secret
    set -- "$@" --secret /tmp/secret
elif [ -d /secret ]; then
    echo "apnc: SECRET must name a file; \`apnc keys --secret FILE\` makes one" >&2
    exit 2
fi

exec apnc "$@"
