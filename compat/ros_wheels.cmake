# Lets generated messages build against the ROS wheels. With a ROS installation it changes nothing.
function(mend_python_include_paths)
  # The wheels export include paths of the machine that built them.
  get_directory_property(targets IMPORTED_TARGETS)
  list(FILTER targets INCLUDE REGEX "__rosidl_generator_py$")
  foreach(target IN LISTS targets)
    get_property(folders TARGET ${target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
    list(FILTER folders EXCLUDE REGEX "^/opt/python/cp3")
    set_property(TARGET ${target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES "${folders}")
  endforeach()

  # CMake refuses to export a path inside the source tree, which is where a venv's NumPy headers may be.
  set(own ${PROJECT_NAME}__rosidl_generator_py)
  if(TARGET ${own})
    get_property(folders TARGET ${own} PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
    set_property(TARGET ${own} PROPERTY INTERFACE_INCLUDE_DIRECTORIES "$<BUILD_INTERFACE:${folders}>")
  endif()
endfunction()

cmake_language(DEFER CALL mend_python_include_paths)
