cmake_minimum_required(VERSION 3.26)
project(dsarc LANGUAGES C)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.SABIModule)

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_C_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
# The format wraps on overflow, and training must round alike on every CPU.
add_compile_options(-Wall -Wextra -Wno-unused-parameter -fwrapv -fno-strict-aliasing
                    -ffp-contract=off -fno-math-errno)

set(KERNELS dsarc/kernels)
set(VECTOR_SOURCES galois.c jpeg/code.c jpeg/sample.c raster/code.c raster/sample.c raster/train.c
    jpeg/detail.c jpeg/learner.c graphics/code.c deep/code.c table/series.c table/spell.c
    bytes/code.c raster/teacher.c jpeg/scan_write.c quick/code.c)
list(TRANSFORM VECTOR_SOURCES PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/${KERNELS}/)
file(GLOB_RECURSE PLAIN_SOURCES CONFIGURE_DEPENDS ${KERNELS}/*.c)
list(REMOVE_ITEM PLAIN_SOURCES ${VECTOR_SOURCES})
python_add_library(_native MODULE USE_SABI 3.11 WITH_SOABI ${PLAIN_SOURCES})
target_link_libraries(_native PRIVATE m)

# Compiles the vector kernels once more, with the given flags.
function(add_variant name)
  add_library(${name} OBJECT ${VECTOR_SOURCES})
  target_compile_options(${name} PRIVATE -DVARIANT=${name} ${ARGN})
  target_link_libraries(_native PRIVATE ${name})
endfunction()

add_variant(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(AVX2 -mavx2 -mfma -mbmi -mbmi2 -mlzcnt)
  set(AVX512 ${AVX2} -mavx512f -mavx512bw -mavx512dq -mavx512vl -mprefer-vector-width=256 -DSIMD_AVX512)
  add_variant(avx2 ${AVX2} -DSIMD_AVX2)
  add_variant(avx512 ${AVX512})
  add_variant(vnni ${AVX512} -mavx512vnni -DSIMD_VNNI)
  target_compile_definitions(_native PRIVATE HAVE_X86_VARIANTS)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "^(aarch64|arm64)$")
  add_variant(neon -DSIMD_NEON)
  add_variant(dotprod -DSIMD_NEON -DSIMD_DOTPROD -march=armv8.2-a+dotprod)
  target_compile_definitions(_native PRIVATE HAVE_ARM_VARIANTS)
endif()

install(TARGETS _native DESTINATION ${KERNELS})
if(SKBUILD)
  install(DIRECTORY share DESTINATION ${SKBUILD_DATA_DIR})
endif()
