// Times QuantLib's tranche engine, which its Python package does not expose.
// A request is a line of words, in the order that main() reads them. The reply is "answer <JSON>".

#include <ql/currencies/america.hpp>
#include <ql/experimental/credit/binomiallossmodel.hpp>
#include <ql/experimental/credit/inhomogeneouspooldef.hpp>
#include <ql/experimental/credit/midpointcdoengine.hpp>
#include <ql/experimental/credit/recursivelossmodel.hpp>
#include <ql/termstructures/credit/flathazardrate.hpp>
#include <ql/termstructures/yield/flatforward.hpp>
#include <ql/time/calendars/weekendsonly.hpp>
#include <ql/time/daycounters/actual360.hpp>
#include <ql/time/daycounters/actual365fixed.hpp>

#include <chrono>
#include <iostream>
#include <sstream>

using namespace QuantLib;
using Numbers = std::vector<Real>;

const Date today(20, March, 2025), maturity(20, March, 2030);

struct Request {
    std::string model;
    Size repeats, nodes, buckets;
    Real recovery, rate, coupon, loading;
    Numbers strikes, hazards;
};

// A list is its length, then its members.
std::istream& operator>>(std::istream& in, Numbers& numbers) {
    Size size = 0;
    in >> size;
    numbers.resize(size);
    for (Real& each : numbers) in >> each;
    return in;
}

std::string json(const Numbers& numbers) {
    std::ostringstream out;
    out.precision(17);
    for (Size i = 0; i < numbers.size(); ++i) out << (i ? ", " : "") << numbers[i];
    return "[" + out.str() + "]";
}

ext::shared_ptr<DefaultLossModel> lossModel(const Request& r) {
    Size size = r.hazards.size();
    auto integration = LatentModelIntegrationType::GaussianQuadrature;
    auto copula = ext::make_shared<GaussianConstantLossLM>(std::vector<Numbers>(size, {r.loading}),
                                                           Numbers(size, r.recovery), integration);
    if (r.model == "bucketing") return ext::make_shared<IHGaussPoolLossModel>(copula, r.buckets, 5., -5., r.nodes);
    if (r.model == "binomial") return ext::make_shared<GaussianBinomialLossModel>(copula);
    QL_REQUIRE(r.model == "recursion", "unknown model " << r.model);
    return ext::make_shared<RecursiveGaussLossModel>(copula);
}

std::vector<ext::shared_ptr<SyntheticCDO>> ladder(const Request& r) {
    auto pool = ext::make_shared<Pool>();
    NorthAmericaCorpDefaultKey key(USDCurrency(), SeniorSec, Period(), 1.);
    for (Real hazard : r.hazards) {
        auto flat = ext::make_shared<FlatHazardRate>(today, hazard, Actual365Fixed());
        Handle<DefaultProbabilityTermStructure> curve(flat);
        pool->add(std::to_string(pool->size()), Issuer(std::vector<Issuer::key_curve_pair>{{key, curve}}), key);
    }
    Handle<YieldTermStructure> rates(ext::make_shared<FlatForward>(today, r.rate, Actual365Fixed()));
    Schedule dates = MakeSchedule().from(today).to(maturity).withTenor(3 * Months).withCalendar(WeekendsOnly());
    std::vector<ext::shared_ptr<SyntheticCDO>> tranches;
    for (Size i = 1; i < r.strikes.size(); ++i) {
        Numbers notionals(pool->size(), 100.);
        auto basket = ext::make_shared<Basket>(today, pool->names(), notionals, pool, r.strikes[i - 1], r.strikes[i]);
        basket->setLossModel(lossModel(r));
        tranches.push_back(
            ext::make_shared<SyntheticCDO>(basket, Protection::Buyer, dates, 0., r.coupon, Actual360(), Following));
        tranches.back()->setPricingEngine(ext::make_shared<MidPointCDOEngine>(rates));
    }
    return tranches;
}

void answer(const Request& r) {
    auto tranches = ladder(r);
    Numbers losses, prices;
    // This also sets up each basket and warms the code.
    for (auto& each : tranches)
        losses.push_back(each->basket()->expectedTrancheLoss(maturity) / each->basket()->trancheNotional());
    Real seconds = QL_MAX_REAL;
    for (Size i = 0; i < r.repeats; ++i) {
        auto start = std::chrono::steady_clock::now();
        for (auto& each : tranches) each->recalculate();
        seconds = std::min(seconds, std::chrono::duration<Real>(std::chrono::steady_clock::now() - start).count());
    }
    for (auto& each : tranches) prices.push_back(each->NPV() / each->basket()->trancheNotional());
    std::cout << "answer {\"seconds\": " << seconds << ", \"value\": " << json(losses)
              << ", \"horizon\": " << Actual365Fixed().yearFraction(today, maturity) << ", \"prices\": " << json(prices)
              << "}" << std::endl;
}

int main() {
    Settings::instance().evaluationDate() = today;
    std::cout.precision(17);
    Request r;
    while (std::cin >> r.model >> r.repeats >> r.nodes >> r.buckets >> r.recovery >> r.rate >> r.coupon >> r.loading >>
           r.strikes >> r.hazards)
        answer(r);
}
