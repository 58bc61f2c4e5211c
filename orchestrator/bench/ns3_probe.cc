// Answers one question a line with ns-3's own models, for `ranloop bench calibration`.
//
//   block MCS RBS ERRORS                 ->  an LTE block's bits, and the SINR in dB for that share of errors
//   loss MACRO SIGHT DISTANCE_M HEIGHT_M GHZ  ->  TR 38.901's path loss in dB

#include <ns3/boolean.h>
#include <ns3/channel-condition-model.h>
#include <ns3/constant-position-mobility-model.h>
#include <ns3/lte-amc.h>
#include <ns3/lte-mi-error-model.h>
#include <ns3/lte-spectrum-value-helper.h>
#include <ns3/node.h>
#include <ns3/three-gpp-propagation-loss-model.h>

#include <cmath>
#include <iostream>
#include <numeric>

using namespace ns3;

static void block() {
    int mcs, rbs;
    double errors, low_db = -20, high_db = 40;
    std::cin >> mcs >> rbs >> errors;
    std::vector<int> used(rbs);
    std::iota(used.begin(), used.end(), 0);
    int bits = CreateObject<LteAmc>()->GetDlTbSizeFromMcs(mcs, rbs);
    SpectrumValue sinr(LteSpectrumValueHelper::GetSpectrumModel(100, 100));
    while (high_db - low_db > 1e-3) {
        double middle_db = (low_db + high_db) / 2;
        sinr = std::pow(10, middle_db / 10);
        bool fails = LteMiErrorModel::GetTbDecodificationStats(sinr, used, bits / 8, mcs, {}).tbler > errors;
        (fails ? low_db : high_db) = middle_db;
    }
    std::cout << bits << ' ' << high_db << '\n';
}

static Ptr<MobilityModel> standing(double x_m, double height_m) {
    auto place = CreateObject<ConstantPositionMobilityModel>();
    place->SetPosition(Vector(x_m, 0, height_m));
    CreateObject<Node>()->AggregateObject(place);
    return place;
}

static void loss() {
    bool macro, sight;
    double distance_m, height_m, ghz;
    std::cin >> macro >> sight >> distance_m >> height_m >> ghz;
    Ptr<ThreeGppPropagationLossModel> model = CreateObject<ThreeGppUmiStreetCanyonPropagationLossModel>();
    if (macro) model = CreateObject<ThreeGppUmaPropagationLossModel>();
    Ptr<ChannelConditionModel> condition = CreateObject<NeverLosChannelConditionModel>();
    if (sight) condition = CreateObject<AlwaysLosChannelConditionModel>();
    model->SetChannelConditionModel(condition);
    model->SetFrequency(ghz * 1e9);
    model->SetAttribute("ShadowingEnabled", BooleanValue(false));
    std::cout << -model->CalcRxPower(0, standing(0, macro ? 25 : 10), standing(distance_m, height_m)) << '\n';
}

int main() {
    for (std::string question; std::cin >> question;) question == "block" ? block() : loss();
}
