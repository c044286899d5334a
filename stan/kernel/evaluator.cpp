// A second main() for a compiled Stan program: it evaluates the program at given points.
//
// CmdStan's own methods would start a process and read the data again for every request.
//
// Usage: evaluator DATA.json. It prints the number of unconstrained parameters and the names
// of the program's outputs on one line. Then each request on standard input is a letter and a
// point of raw doubles, and each reply on standard output is raw doubles:
//   d  the log density, with its Jacobian; minus infinity where the program rejects the point
//   g  the same, followed by its gradient
//   w  the outputs: parameters, transformed parameters and generated quantities
//   p  what the model block prints: its length as one double, and then the text
//   u  ignores its point, and gives the point of the parameter values in the file values.json
#include <stan/io/json/json_data.hpp>
#include <stan/math/rev/core.hpp>
#include <stan/model/model_base.hpp>
#include <stan/services/util/create_rng.hpp>

#include <cstdio>
#include <fstream>
#include <iostream>
#include <sstream>

stan::model::model_base& new_model(stan::io::var_context& data, unsigned int seed,
                                   std::ostream* messages);

namespace {

using stan::json::json_data;

void differentiate(const stan::model::model_base& model, const Eigen::VectorXd& point,
                   Eigen::VectorXd& reply) {
  Eigen::Matrix<stan::math::var, -1, 1> inputs = point.cast<stan::math::var>();
  stan::math::var density = model.log_prob_jacobian(inputs, &std::cerr);
  density.grad();
  reply(0) = density.val();
  for (int k = 0; k < point.size(); ++k) reply(k + 1) = inputs(k).adj();
}

void print(const stan::model::model_base& model, Eigen::VectorXd& point) {
  std::ostringstream stream;
  stream.precision(17);
  try {
    model.log_prob_jacobian(point, &stream);
  } catch (const std::domain_error& rejection) {
    std::cerr << rejection.what() << std::endl;
  }
  const std::string text = stream.str();
  const double length = text.size();
  std::fwrite(&length, sizeof length, 1, stdout);
  std::fwrite(text.data(), 1, text.size(), stdout);
  std::fflush(stdout);
}

void serve(const stan::model::model_base& model) {
  std::vector<std::string> names;
  model.constrained_param_names(names, true, true);
  Eigen::VectorXd point(model.num_params_r()), reply;
  std::printf("%d", static_cast<int>(point.size()));
  for (const std::string& name : names) std::printf(",%s", name.c_str());
  std::printf("\n");
  std::fflush(stdout);

  auto rng = stan::services::util::create_rng(1, 1);
  for (int request; (request = std::getchar()) != EOF;) {
    if (std::fread(point.data(), sizeof(double), point.size(), stdin) != point.size()) return;
    if (request == 'p') {
      print(model, point);
      continue;
    }
    const int size = request == 'd' ? 1 : request == 'w' ? names.size()
                                                         : point.size() + (request == 'g');
    reply.resize(size);
    try {
      if (request == 'd') reply(0) = model.log_prob_jacobian(point, &std::cerr);
      if (request == 'g') differentiate(model, point, reply);
      if (request == 'w') model.write_array(rng, point, reply, true, true, &std::cerr);
      if (request == 'u') {
        std::ifstream file("values.json");
        model.transform_inits(json_data(file), reply, &std::cerr);
      }
    } catch (const std::domain_error& rejection) {
      std::cerr << rejection.what() << std::endl;
      reply = Eigen::VectorXd::Constant(size, -std::numeric_limits<double>::infinity());
    }
    stan::math::recover_memory();
    std::fwrite(reply.data(), sizeof(double), size, stdout);
    std::fflush(stdout);
  }
}

}  // namespace

int main(int argc, char** argv) {
  try {
    if (argc != 2) throw std::invalid_argument("usage: evaluator DATA.json");
    std::ifstream file(argv[1]);
    json_data data(file);
    serve(new_model(data, 1, &std::cerr));
    return 0;
  } catch (const std::exception& error) {
    std::cerr << "Error: " << error.what() << std::endl;
    return 1;
  }
}
