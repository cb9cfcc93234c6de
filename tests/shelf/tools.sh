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

# What hdparm prints of the sense data: always if it is verbose, else only what it cannot read.
show_sense() {
  case $command in *--verbose*) echo "SG_IO: sb[]:  $1" >&2;; esac
  case $1 in 72*|00*) ;; *) echo "SG_IO: bad/missing sense data, sb[]:  $1" >&2;; esac
}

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

while has hung; do sleep 0.02; done
if [ "$tool" = hdparm ] && { has uas || { has refuses_stop && [ "$1" = -y ]; }; }; then
  show_sense "70 00 05 00 00 00 00 0a 00 00 00 00 24 00 00 00"
  case $command in *-C) echo " drive state is:  standby";; esac
  exit 0
fi

case "$command" in
  "hdparm -C"|"hdparm --verbose -C")
    if has bridge; then show_sense "f0 00 01 00 50 40 00 0a 80 00 00 00 00 1d 00 00"; state=standby
    elif has senseless; then show_sense "00 00 00 00 00 00 00 00 00 00 00 00 00 00"; state=standby
    else show_sense "72 01 00 1d 00 00 00 0e 09 0c 00 00 00 ff 00 00 00 00 00 00 40 50"; fi
    has liar && state=standby
    has not_ata && state=unknown
    printf '\n%s:\n drive state is:  %s\n' "$device" "$state"
    has not_ata && exit 25;;
  "hdparm -B") printf '\n%s:\n APM_level\t= %s\n' "$device" "$(has apm && echo 96 || echo 254)";;
  "hdparm -y") has bridge && show_sense "f0 00 01 00 50 40 00 0a 80 00 00 00 00 1d 00 00"; stop;;
  "sg_start --readonly --stop") stop;;
  "hdparm --read-sector "*)
    has partition && complain 22 "Device $device has non-zero LBA starting offset of 2048."
    has cached && [ "$2" = 0 ] && exit 0
    start;;
  "sg_start --readonly --start") has stuck || start;;
  "sg_requests --hex")
    has no_sense && exit 9
    key=00 code="00 00"
    if [ "$state" = idle ]; then code="5e 05"
    elif [ "$state" != standby ] || has always_ready || has tacit; then :
    elif has timed_out; then code="5e 02"
    else key=02 code="04 02"; fi
    printf ' 00     70 00 %s 00 00 00 00 0a  00 00 00 00 %s 00 00\n 10     00 00\n' "$key" "$code";;
  sg_turs) { has always_ready || has timed_out; } && exit 0
    [ "$state" = standby ] && exit 2;;
  "sg_modes --page=0x1a -R") printf '9a\n26\n00\n%s\n' "$(has apm && echo 07 || echo 06)";;
  "smartctl --json -n standby,3 "*)
    [ "$state" = standby ] && exit 3
    cat "$device.smart"
    has mute && exit 4
    has failing && exit 24;;
  *) complain 64 "the stand-in does not know: $command";;
esac
has late && [ "${command% -C}" = "$command" ] && complain 5 "timed out"
exit 0
