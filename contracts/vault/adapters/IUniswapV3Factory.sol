// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

interface IUniswapV3Factory {
    function getPool(address one, address other, uint24 fee) external view returns (address);
}
