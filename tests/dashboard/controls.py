from playwright.sync_api import expect


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def answer(page, name, *said):
    dialog = page.get_by_role("dialog")
    for text in said:
        expect(dialog).to_contain_text(text)
    press(dialog, name)
