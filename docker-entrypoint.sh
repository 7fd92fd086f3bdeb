# Prepares /tmp, the one place where a container can write, and becomes `apnc`.
set -e
trap 'exit 143' TERM # process 1 ignores a signal that has no handler

# Numba reads a cache only where it can also write, as it must for a CPU unlike the builder's.
cp -R /opt/kernels /tmp

# With a volume at /keys, the first container to start makes keys. Only their owner can read them,
# so each user has a set.
if grep -q ' /keys ' /proc/mounts; then
    keys=/keys/$(id -u)
    [ -f "$keys/client.key" ] || apnc keys "$keys" > /dev/null
    ln -sfn "$keys" /tmp/keys
fi

exec apnc "$@"
