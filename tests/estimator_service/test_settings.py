import pytest

from counter_hw import InputError
from estimator_service.settings import Settings

URL = "http://127.0.0.1:9"


def settings(**values):
    return Settings.of(**{"router": [URL], "db": "history.db"} | values)


@pytest.mark.parametrize(
    ("text", "name", "shown"),
    [
        (URL, "127.0.0.1:9", URL),
        (f"edge={URL}/", "edge", URL),
        (
            "https://ann:pa=ss@localhost/meters/2",
            "localhost-meters-2",
            "https://localhost/meters/2",
        ),
        ("http://[::1]:9", "1-:9", "http://[::1]:9"),
    ],
)
def test_a_router_has_a_name_and_an_address_that_is_safe_to_show(text, name, shown):
    [router] = settings(router=[text]).router
    assert (router.name, router.shown) == (name, shown)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"router": ["localhost:9"]}, "--router: an address must look like http://"),
        ({"router": [URL, "ftp://ann:secret@localhost"]}, "--router number 2: an address"),
        ({"router": ["http://ann:secret@localhost:99999"]}, "--router: an address"),
        ({"router": ["http://ann:12/secret@localhost"]}, "%2F"),
        ({"router": [f"{URL}?key=secret"]}, r"no \? or # part"),
        ({"router": [f"a b={URL}"]}, "may hold only letters"),
        ({"router": [URL, URL]}, "two are named '127.0.0.1:9'"),
        ({"interval": 0}, "--interval: should be greater than or equal to 0.01"),
        ({"interval": float("nan")}, "--interval: should be a finite number"),
        ({"disk_budget": "500"}, "--disk-budget: .* needs its unit"),
        ({"disk_budget": "much"}, "--disk-budget: "),
        ({"token": "top secret"}, "--token: a token must be printable"),
        ({"router_token": ["secret", "egde=secret"]}, "NAME=TOKEN, with one of 127.0.0.1:9"),
        ({"router": [f"a={URL}"], "router_token": ["a=secret", "a=b"]}, "a takes one token"),
        ({"router": ["a=http://ann:secret@localhost"], "router_token": ["a=b"]}, "a takes one"),
        ({"webhook": "localhost/secret"}, "--webhook: an address"),
        ({"alert": ["name=a,abov=1"]}, "--alert: unknown field 'abov'; did you mean 'above'"),
        ({"alert": ["name=a"]}, "needs above="),
        ({"alert": ["name=a,above=x"]}, "--alert: above: should be a valid number"),
        ({"alert": ["name=a,above=1e999"]}, "--alert: above: should be a finite number"),
        ({"alert": ["name=a,above=1,below=2"]}, "below=2 must not be more than above=1"),
        ({"alert": ["name=a,above=1,dst=10.0.0.1/8"]}, "--alert: dst: 10.0.0.1/8 has host bits"),
        ({"alert": ["name=my rule,above=1"]}, "--alert: name: .* may hold only letters"),
        ({"alert": ["name=a,above=1,flow=x"]}, "is not a flow id"),
        ({"alert": ["name=a,above=1,method=plme"]}, "did you mean 'pmle'"),
        ({"alert": ["name=a,above=1,router=core"]}, "--alert a: unknown router 'core'"),
        ({"alert": ["name=a,above=1", "name=a,above=2"]}, "two are named 'a'"),
    ],
)
def test_a_mistake_names_its_flag_and_no_secret(values, words):
    with pytest.raises(InputError, match=words) as caught:
        settings(**values)
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize(
    ("router", "token", "doubt", "sent"),
    [
        (URL, "c2VjcmV0==", None, "c2VjcmV0=="),
        (f"edge={URL}", "egde=secret", "no router has the name", "egde=secret"),
        ("a=http://ann:secret@localhost", "secret", "a gets the password", None),
    ],
)
def test_a_token_that_may_not_go_where_it_was_meant_is_pointed_out(router, token, doubt, sent):
    chosen = settings(router=[router], router_token=[token])
    assert [doubt in said and "secret" not in said for said in chosen.doubts()] == [True] * bool(
        doubt
    )
    assert chosen.token_for(chosen.router[0]) == sent


def test_sizes_take_units():
    assert settings(disk_budget="1.5GB").disk_budget == 1_500_000_000
    assert settings(disk_budget="2 MiB").disk_budget == 2 << 20
