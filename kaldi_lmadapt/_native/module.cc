#include "arrays.h"

#ifdef __GLIBC__
#include <malloc.h>
#endif

void BindText(py::module_&);
void BindTrie(py::module_&);
void BindChildTable(py::module_&);
void BindSparse(py::module_&);
void BindStaging(py::module_&);
void BindFst(py::module_&);
void BindPhoneGraph(py::module_&);
void BindLatticeIo(py::module_&);
void BindLatticePaths(py::module_&);
void BindDeterminize(py::module_&);
void BindCompose(py::module_&);
void BindEditDistance(py::module_&);
void BindExchange(py::module_&);

PYBIND11_MODULE(_kaldi_lmadapt, m) {
  static PyObject* fault_type = PyErr_NewException("_kaldi_lmadapt.Fault", nullptr, nullptr);
  m.attr("Fault") = py::handle(fault_type);
  py::register_local_exception_translator([](std::exception_ptr thrown) {
    try {
      if (thrown) std::rethrow_exception(thrown);
    } catch (const Fault& fault) {
      PyErr_SetObject(fault_type, py::make_tuple(fault.code, fault.position).ptr());
    }
  });
#ifdef __GLIBC__
  m.def("share_one_heap", [] { mallopt(M_ARENA_MAX, 1); });
  m.def("trim_heap", [] { malloc_trim(0); });
#else
  m.def("share_one_heap", [] {}).def("trim_heap", [] {});
#endif
  BindText(m);
  BindTrie(m);
  BindChildTable(m);
  BindSparse(m);
  BindStaging(m);
  BindFst(m);
  BindPhoneGraph(m);
  BindLatticeIo(m);
  BindLatticePaths(m);
  BindDeterminize(m);
  BindCompose(m);
  BindEditDistance(m);
  BindExchange(m);
}
