// Rows of text, by std::from_chars, which is several times as fast as NumPy's parser.
#include <charconv>
#include <string_view>

#include "common.h"

namespace {

using Text = std::string_view;

bool is_blank(char letter) { return letter == ' ' || letter == '\t'; }

Text trimmed(Text text) {
  while (!text.empty() && is_blank(text.front())) text.remove_prefix(1);
  while (!text.empty() && is_blank(text.back())) text.remove_suffix(1);
  return text;
}

bool parse(Text cell, double& value) {
  if (cell.size() > 1 && cell[0] == '+' && cell[1] != '-') cell.remove_prefix(1);
#ifdef __cpp_lib_to_chars
  const auto [end, error] = std::from_chars(cell.data(), cell.data() + cell.size(), value);
  return error == std::errc() && end == cell.data() + cell.size();
#else
  const std::string copy(cell);
  char* end;
  value = std::strtod(copy.c_str(), &end);
  return !copy.empty() && end == copy.c_str() + copy.size();
#endif
}

// False if a quoted cell may hold the delimiter.
bool split(Text line, char delimiter, std::vector<Text>& cells) {
  cells.clear();
  for (bool is_last = false; !is_last;) {
    if (delimiter == ' ') line = trimmed(line);
    const size_t end = delimiter == ' ' ? std::find_if(line.begin(), line.end(), is_blank) - line.begin()
                                        : std::min(line.find(delimiter), line.size());
    Text cell = trimmed(line.substr(0, end));
    if (!cell.empty() && cell[0] == '"') {
      if (cell.find('"', 1) != cell.size() - 1) return false;
      cell = cell.substr(1, cell.size() - 2);
    }
    cells.push_back(cell);
    is_last = end == line.size();
    line.remove_prefix(end + !is_last);
  }
  return true;
}

py::tuple parse_rows(Text text, char delimiter, size_t width, const std::vector<size_t>& places) {
  if (places.empty()) throw std::invalid_argument("no column is chosen");
  std::vector<double> values, row(places.size());
  Size odd = -1;
  {
    const py::gil_scoped_release unlocked;
    std::vector<Text> cells;
    for (Size number = 0; !text.empty() && odd < 0; ++number) {
      const Text line = text.substr(0, text.find('\n'));
      text.remove_prefix(std::min(line.size() + 1, text.size()));
      if (trimmed(line).empty()) continue;
      bool is_row = split(line, delimiter, cells) && (!width || cells.size() == width);
      for (size_t k = 0; k < row.size() && is_row; ++k)
        is_row = places[k] < cells.size() && parse(cells[places[k]], row[k]);
      if (is_row) values.insert(values.end(), row.begin(), row.end());
      else odd = number;
    }
  }
  return py::make_tuple(as_array(std::move(values), {ANY, Size(places.size())}), odd);
}

}  // namespace

void add_text_kernels(py::module_& module) { module.def("parse_rows", &parse_rows); }
