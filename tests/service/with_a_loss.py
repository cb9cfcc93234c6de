"""An array that has lost one of everything, since three of its four disks are out."""

from tests.daemon import wait_until
from tests.service.with_a_bucket import S3_KEYS, s3_client

FLAGS = ("--code", "rs-4-2", "--disk-size", "8MiB", "--policy", "always-on", "--s3-port", 0)
# Enough to lie on both data disks.
DATA = bytes(300_000)
MARKUP_KEY = "<b>`a`\x1b"
LOST_KEYS = [MARKUP_KEY, "in/1", "in/2", "in/3", "in/4", "in/5"]
LOST_NAMES = [
    *LOST_KEYS,
    "draft in namespace work",
    "part 7 of the unfinished upload of secret-film in bucket pail",
    "secret-photo in bucket pail",
]
OUT = (0, 1, 2)


def lose_blocks(daemon):
    """The block and the object named `sound` are empty, and so need no disk."""
    s3 = s3_client(daemon)
    s3.create_bucket(Bucket="pail")
    for key, data in {"sound": b"", **dict.fromkeys(LOST_KEYS, DATA)}.items():
        daemon.put(key, data)
    daemon.http.put("/v1/namespaces/work/blocks/draft", content=DATA).raise_for_status()
    s3.put_object(Bucket="pail", Key="sound")
    s3.put_object(Bucket="pail", Key="secret-photo", Body=DATA)
    upload = {"Bucket": "pail", "Key": "secret-film"}
    upload["UploadId"] = s3.create_multipart_upload(**upload)["UploadId"]
    s3.upload_part(**upload, PartNumber=7, Body=DATA)
    daemon.flush()
    for disk in OUT:
        daemon.post(f"/v1/disks/{disk}/fail")
    wait_until(lambda: daemon.status()["lost_blocks"] == len(LOST_NAMES), "the loss to be counted")
    return daemon


def start_with_a_loss(start_daemon, *flags):
    return lose_blocks(start_daemon(*FLAGS, *flags, env=S3_KEYS))
