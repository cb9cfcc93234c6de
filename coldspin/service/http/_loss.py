"""How a HEAD says that its block is lost. It still succeeds, since the key exists."""


def loss_headers(is_lost: bool) -> dict[str, str]:
    return {"coldspin-lost": "true"} if is_lost else {}
