"""Times ORE's SyntheticCDO trade, in the peers' own environment. ORE takes its set-up as XML."""

import tempfile
from itertools import pairwise

import ORE
from serving import serve

TODAY, MATURITY = ORE.Date(20, 3, 2025), ORE.Date(20, 3, 2030)
NOTIONAL = 1e6
ERRORS_ONLY = 7  # ORE's log mask for alerts, critical errors and errors.


def tags(**children):
    return "".join(f"<{tag}>{content}</{tag}>" for tag, content in children.items())


def conventions():
    zero = tags(
        Id="ZERO", TenorBased="true", DayCounter="A365F", Compounding="Continuous", TenorCalendar="NullCalendar"
    )
    cds = tags(
        Id="CDS",
        SettlementDays=0,
        Calendar="NullCalendar",
        Frequency="Quarterly",
        PaymentConvention="Unadjusted",
        Rule="CDS2015",
        DayCounter="A360",
        SettlesAccrual="true",
        PaysAtDefaultTime="true",
    )
    return tags(Conventions=tags(Zero=zero, CDS=cds))


def market(hazards, recovery, rate, correlation):
    """The quotes, curves and market of flat hazards N0, N1, ... and flat base correlations POOL."""
    zero_quote = "ZERO/RATE/USD/FLAT/A365F/10Y"
    quotes, default_curves, default_specs = {zero_quote: rate}, "", ""
    for term in ("1Y", "10Y"):
        quotes |= {f"CDS_INDEX/BASE_CORRELATION/POOL/{term}/{strike}": correlation for strike in ("0.01", "0.99")}
    for i, hazard in enumerate(hazards):
        hazard_quote, recovery_quote = f"HAZARD_RATE/RATE/N{i}/SR/USD/10Y", f"RECOVERY_RATE/RATE/N{i}/SR/USD"
        quotes |= {hazard_quote: hazard, recovery_quote: recovery}
        curve = tags(CurveId=f"N{i}", CurveDescription="", Currency="USD", Type="HazardRate", DayCounter="A365F")
        curve += tags(RecoveryRate=recovery_quote, Quotes=tags(Quote=hazard_quote), Conventions="CDS")
        default_curves += tags(DefaultCurve=curve)
        default_specs += f'<DefaultCurve name="N{i}">Default/USD/N{i}</DefaultCurve>'
    segment = tags(Direct=tags(Type="Zero", Quotes=tags(Quote=zero_quote), Conventions="ZERO"))
    rates = tags(CurveId="FLAT", CurveDescription="", Currency="USD", DiscountCurve="", Segments=segment)
    surface = tags(
        CurveId="POOL",
        CurveDescription="",
        Terms="1Y,10Y",
        DetachmentPoints="0.01,0.99",
        SettlementDays=0,
        Calendar="NullCalendar",
        BusinessDayConvention="Unadjusted",
        DayCounter="A365F",
        Extrapolate="true",
        AdjustForLosses="false",
    )
    curves = tags(
        YieldCurves=tags(YieldCurve=rates), DefaultCurves=default_curves, BaseCorrelations=tags(BaseCorrelation=surface)
    )
    specs = f"""<TodaysMarket>
        <DiscountingCurves id="default">
            <DiscountingCurve currency="USD">Yield/USD/FLAT</DiscountingCurve>
        </DiscountingCurves>
        <DefaultCurves id="default">{default_specs}</DefaultCurves>
        <BaseCorrelations id="default">
            <BaseCorrelation name="POOL">BaseCorrelation/POOL</BaseCorrelation>
        </BaseCorrelations>
    </TodaysMarket>"""
    lines = [f"{TODAY.ISO()} {name} {value!r}" for name, value in quotes.items()]
    return lines, tags(CurveConfiguration=curves), specs


def engine(nodes, buckets, reach, homogeneous):
    def parameters(**values):
        return "".join(f'<Parameter name="{name}">{value}</Parameter>' for name, value in values.items())

    product = tags(
        Model="GaussCopula",
        ModelParameters=parameters(min=-reach, max=reach, steps=nodes),
        Engine="Bucketing",
        EngineParameters=parameters(buckets=buckets, homogeneousPoolWhenJustified="Y" if homogeneous else "N"),
    )
    return tags(PricingEngines=f'<Product type="SyntheticCDO">{product}</Product>')


def trade(name, low, high, size, coupon):
    rules = tags(StartDate=TODAY.ISO(), EndDate=MATURITY.ISO(), Tenor="3M", Calendar="WeekendsOnly", Convention="F")
    leg = tags(
        LegType="Fixed",
        Payer="true",
        Currency="USD",
        Notionals=tags(Notional=NOTIONAL),
        DayCounter="A360",
        PaymentConvention="F",
        ScheduleData=tags(Rules=rules),
        FixedLegData=tags(Rates=tags(Rate=coupon)),
    )
    basket = "".join(tags(Name=tags(IssuerId=f"N{i}", CreditCurveId=f"N{i}", Weight=1 / size)) for i in range(size))
    terms = tags(Qualifier="POOL", ProtectionStart=TODAY.ISO(), AttachmentPoint=low, DetachmentPoint=high)
    body = tags(TradeType="SyntheticCDO", Envelope=tags(CounterParty="OTHER"))
    return f'<Trade id="{name}">{body}{tags(CdoData=terms + tags(LegData=leg, BasketData=basket))}</Trade>'


def column(report, header):
    return [report.header(i) for i in range(report.columns())].index(header)


def run(trades, engine, quotes, curves, specs):
    """One fresh run of ORE: the seconds that it says it spent in pricing alone, and the prices."""
    with tempfile.TemporaryDirectory() as folder:
        inputs = ORE.InputParameters()
        inputs.setAsOfDate(TODAY.ISO())
        inputs.setBaseCurrency("USD")
        inputs.setResultsPath(folder)
        inputs.setEntireMarket(True)
        inputs.setAllFixings(True)
        inputs.setBuildFailedTrades(False)
        inputs.setConventions(conventions())
        inputs.setCurveConfigs(curves)
        inputs.setTodaysMarketParams(specs)
        inputs.setPricingEngine(engine)
        inputs.setPortfolio(tags(Portfolio="".join(trades.values())))
        inputs.insertAnalytic("NPV")
        app = ORE.OREApp(inputs, f"{folder}/log.txt", ERRORS_ONLY)
        app.run(ORE.StrVector(quotes), ORE.StrVector())
        app.closeLog()
    statistics, portfolio = app.getReport("pricingstats"), app.getAnalytic("NPV").portfolio()
    microseconds = statistics.dataAsSize(column(statistics, "CumulativeTiming"))
    return sum(microseconds) / 1e6, [portfolio.get(name).instrument().NPV() / NOTIONAL for name in trades]


def ladder(
    repeats, hazards, strikes, recovery, rate, coupon, loading, nodes=64, buckets=200, reach=5, homogeneous=False
):
    """ORE has no default settings: these are those of its own tests. The nodes span ±reach.

    `homogeneous` lets it use a faster method for names of equal loss, which is off by default.
    """

    def price(rate, coupon):
        trades = {f"T{i}": trade(f"T{i}", *layer, len(hazards), coupon) for i, layer in enumerate(pairwise(strikes))}
        return run(trades, engine(nodes, buckets, reach, homogeneous), *market(hazards, recovery, rate, loading**2))

    # With no interest and no coupon, protection is worth the expected loss. This run also warms ORE up.
    _, losses = price(0.0, 0.0)
    seconds, prices = min(price(rate, coupon) for _ in range(repeats))
    return {"seconds": seconds, "value": losses, "horizon": (MATURITY - TODAY) / 365, "prices": prices}


if __name__ == "__main__":
    serve(ladder)
