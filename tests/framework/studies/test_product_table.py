"""Products from a table. All rows are synthetic."""

import pytest

from lossgrid import LossgridError, ProductTable
from lossgrid_plugins import Index, Tranche

TEXT = """Type,Attachment,Detachment,Maturity,Side,Amortize,Upfront (%),Spread (bp),Comment
,0%,3%,5Y,Seller,no,28.5,,rich
Tranche,3%,7%,2030-06-20,,,,12000,
Index,,,3Y,BUYER,,,,
"""


def products(tmp_path, text=TEXT, **keys):
    (path := tmp_path / "trades.csv").write_text(text)
    return ProductTable(file=path, defaults={"coupon": "100bp"}, **keys).products()


def test_each_row_is_the_product_that_its_cells_spell(tmp_path):
    assert products(tmp_path) == {
        "0-3% 5Y": Tranche(
            attachment=0,
            detachment=0.03,
            maturity="5Y",
            coupon=0.01,
            side="seller",
            amortize=False,
            quote={"upfront": 0.285},
        ),
        "3-7% 2030-06-20": Tranche(
            attachment=0.03, detachment=0.07, maturity="2030-06-20", coupon=0.01, quote={"spread": "12000bp"}
        ),
        "index 3Y": Index(maturity="3Y", coupon=0.01),
    }


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("Index,,", "Index,1%,", "row 4: attachment: unknown key"),
        ("Index", "Swaption", "row 4: type: 'Swaption' is not a known"),
        ("Seller", "Short", "row 2: side: 'Short' is not valid"),
        ("3%,7%,2030-06-20", "0%,3%,5Y", "row 3: '0-3% 5Y' is repeated"),
        ("28.5,,", "28.5,900,", "row 2: quote: upfront and spread are alternatives"),
    ],
)
def test_a_bad_row_is_named(tmp_path, old, new, words):
    with pytest.raises(LossgridError, match=words):
        products(tmp_path, TEXT.replace(old, new))
