cc = meson.get_compiler('c')
# macOS has no OpenMP runtime of its own, and Homebrew's aborts the process beside PyTorch's.
wants_openmp = get_option('openmp').disable_auto_if(host_machine.system() == 'darwin')
openmp = dependency('OpenMP', language: 'c', required: wants_openmp)
libm = cc.find_library('m', required: false)

directives = [
  'language_level=3',
  'boundscheck=' + (get_option('boundscheck') ? 'True' : 'False'),
  'initializedcheck=False',  # with it, Cython can jump into an OpenMP block, which does not compile
  'wraparound=False',
  'cdivision=True',
  'auto_pickle=False',
  'embedsignature=True',  # integers.py reads the types of the arguments
]
cython_args = ['-X', ','.join(directives), '-I', meson.current_source_dir() / 'include']
cython_args += ['-I', meson.project_source_root()]

# Only explicit fused multiply-adds, so that every kernel rounds a slack the same way.
c_args = cc.get_supported_arguments('-ffp-contract=off', '-fno-math-errno')
mingw = host_machine.system() == 'windows' and cc.get_id() == 'gcc'
if mingw
  c_args += ['-include', 'mingw.h']
endif

pause_test = '#include <omp.h>\nint main(void) { return omp_pause_resource_all(omp_pause_soft); }'
if openmp.found() and cc.links(pause_test, dependencies: openmp, name: 'omp_pause_resource_all')
  c_args += '-DQOTKIT_CAN_PAUSE'
endif

# module: [source, extra compiler flags]
modules = {
  'cholesky': ['cholesky', []],
  'graph': ['graph', []],
  'lists': ['lists', []],
  'ordering': ['ordering', []],
  'paths': ['paths/paths', []],
  'runtime': ['runtime', []],
  'simplex_baseline': ['simplex/simplex', []],
  'small_baseline': ['small/small', []],
  'sweep_baseline': ['sweep/sweep', []],
}
if host_machine.cpu_family() == 'x86_64'
  if cc.get_argument_syntax() == 'msvc'
    avx2 = ['/arch:AVX2']
    avx512 = ['/arch:AVX512']
  else
    avx2 = ['-mavx2', '-mfma', '-mpopcnt']
    if mingw
      avx2 += '-Wa,-muse-unaligned-vector-move'  # there GCC aligns the stack to only 16 bytes
    endif
    avx512 = avx2 + ['-mavx512f', '-mavx512dq', '-mavx512vl']
  endif
  foreach name : ['simplex', 'small', 'sweep']
    source = name + '/' + name
    modules += {name + '_avx2': [source, avx2], name + '_avx512': [source, avx512]}
  endforeach
endif

foreach name, module : modules
  py.extension_module(
    name,
    module[0] + '.pyx',
    c_args: c_args + module[1],
    cython_args: cython_args + ['--module-name', 'qotkit._kernels.' + name],
    dependencies: [openmp, libm],
    include_directories: ['include', 'sweep'],
    limited_api: '3.11',
    install: true,
    subdir: 'qotkit/_kernels',
  )
  py.install_sources(name + '.pyi', subdir: 'qotkit/_kernels')
endforeach

py.install_sources('__init__.py', 'integers.py', subdir: 'qotkit/_kernels')
