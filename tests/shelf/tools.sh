#!/bin/sh
# Stands in for the tool that it is named after. A device is a file that holds its power state,
# and a file DEVICE.QUIRK makes it unkind in that way.
tool=${0##*/}
shelf=${0%/bin/*}
for device; do :; done

case "$tool $1" in
  "lsblk "*) exec cat "$shelf/devices.json";;
  "findmnt --kernel") exec cat "$shelf/mounts.json";;
  "findmnt --fstab") exec cat "$shelf/fstab.json";;
  "sync -f")
    device="$shelf/dev/${2##*/}"
    echo "sync" >> "$device.log"
    [ ! -e "$device.unsyncable" ] && exec /bin/sync "$@"
    echo "sync: error syncing '$2': Input/output error" >&2; exit 1;;
esac

command="$tool $*"
command=${command% "$device"}
has() { [ -e "$device.$1" ]; }
become() { echo "$1" > "$device.$$" && mv "$device.$$" "$device"; }
complain() { echo "$2" >&2; exit "$1"; }

start() {
  has no_wake && complain 5 "FAILED: Input/output error"
  if [ "$state" = standby ]; then
    echo "begins ${device##*/}" >> "$shelf/motors.log"
    while has gate; do sleep 0.02; done
    become active/idle
    echo "ends ${device##*/}" >> "$shelf/motors.log"
  fi
}

stop() {
  has no_stop && complain 5 "HDIO_DRIVE_CMD(standby) failed: Input/output error"
  has deaf || become standby
}

echo "$command" >> "$device.log"
if has denied || [ ! -e "$device" ]; then
  case $tool in
    hdparm) complain 13 "$device: Permission denied";;
    smartctl) echo '{"smartctl": {"messages": [{"string": "open failed: Permission denied"}]}}'; exit 2;;
    *) complain 63 "$tool: error opening file: $device: Permission denied";;
  esac
fi
read -r state < "$device"
if has reset && [ "${tool#sg_}" != "$tool" ]; then rm "$device.reset"; exit 6; fi

case "$command" in
  "hdparm -C")
    while has hung; do sleep 0.02; done
    if has bridge; then echo "SG_IO: bad/missing sense data, sb[]:  00 00 00" >&2; state=standby; fi
    has liar && state=standby
    has not_ata && state=unknown
    printf '\n%s:\n drive state is:  %s\n' "$device" "$state"
    has not_ata && exit 25;;
  "hdparm -B") printf '\n%s:\n APM_level\t= %s\n' "$device" "$(has apm && echo 96 || echo 254)";;
  "hdparm -y"|"sg_start --readonly --stop") stop;;
  "hdparm --read-sector "*)
    has partition && complain 22 "Device $device has non-zero LBA starting offset of 2048."
    has cached && [ "$2" = 0 ] && exit 0
    start;;
  "sg_start --readonly --start") has stuck || start;;
  sg_turs) has always_ready && exit 0
    [ "$state" = standby ] && exit 2;;
  "sg_modes --page=0x1a -R") printf '9a\n26\n00\n%s\n' "$(has apm && echo 07 || echo 06)";;
  "smartctl --json -n standby,3 "*)
    [ "$state" = standby ] && exit 3
    cat "$device.smart"
    has mute && exit 4
    has failing && exit 24;;
  *) complain 64 "the stand-in does not know: $command";;
esac
has late && [ "${command#hdparm -C}" = "$command" ] && complain 5 "timed out"
exit 0
